// TEAM problem 20: a steel pole in a yoke and a coil. This is the quarter with x ≥ 0 and y ≥ 0, in millimetres.
// The dimensions are those of Fig. 1 of the problem statement (www.compumag.org/wp/team/).
//     gmsh -3 team20.geo -setnumber coarseness 2
SetFactory("OpenCASCADE");
DefineConstant[coarseness = 1];  // multiplies the size of all cells

// The pole stands 1.5 above the yoke, whose top has an opening 1 wider than the pole on either side.
Box(1) = {0, 0, 26.5, 12.5, 5, 98.5};
Box(11) = {0, 0, 0, 63.5, 12.5, 150};
Box(12) = {0, 0, 25, 38.5, 12.5, 100};
Box(13) = {0, 0, 125, 13.5, 12.5, 25};
BooleanDifference(2) = {Volume{11}; Delete;}{Volume{12, 13}; Delete;};

// The coil is 39 wide inside and 75 outside, and its corners have the radii 5 and 23.
Box(21) = {19.5, 0, 26.7, 18, 14.5, 96.6};
Box(22) = {0, 19.5, 26.7, 14.5, 18, 96.6};
Cylinder(23) = {14.5, 14.5, 26.7, 0, 0, 96.6, 23, Pi / 2};
Cylinder(24) = {14.5, 14.5, 26.7, 0, 0, 96.6, 5, Pi / 2};
BooleanDifference(25) = {Volume{23}; Delete;}{Volume{24}; Delete;};
BooleanUnion(3) = {Volume{21}; Delete;}{Volume{22, 25}; Delete;};

Box(31) = {0, 0, -150, 200, 200, 450};
BooleanDifference(4) = {Volume{31}; Delete;}{Volume{1, 2, 3};};
BooleanFragments{Volume{1, 2, 3, 4}; Delete;}{}

Physical Volume("pole") = {1};
Physical Volume("yoke") = {2};
Physical Volume("coil") = {3};
Physical Volume("air") = {4};

// The cells are smallest at the two ends of the pole, where the force acts, and grow with the distance from it.
side = "Max(x - 12.5, 0)^2 + Max(y - 5, 0)^2";
foot = StrCat("Sqrt(", side, " + (z - 26)^2)");
head = StrCat("Sqrt((x - 13)^2 + Max(y - 5, 0)^2 + (z - 125)^2)");
shaft = StrCat("Sqrt(", side, " + Max(Abs(z - 75) - 50, 0)^2)");
Field[1] = MathEval;
Field[1].F = StrCat(Sprintf("%g * ", coarseness), "Min(0.5 + 0.17 * Min(", foot, ", ", head, "), 2 + 0.13 * ", shaft, ")");
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
