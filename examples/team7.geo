// TEAM problem 7: an aluminium plate with a hole, under a racetrack coil. Lengths are in millimetres.
// The dimensions are those of the TEAM workshop's "Asymmetrical conductor with a hole".
//     gmsh -3 team7.geo -setnumber size 20
SetFactory("OpenCASCADE");
DefineConstant[ size = 20 ];  // of the cells in the plate and the coil

Box(1) = {0, 0, 0, 294, 294, 19};
Box(2) = {18, 18, 0, 108, 108, 19};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };

Rectangle(101) = {94, 0, 49, 200, 200, 50};
Rectangle(102) = {119, 25, 49, 150, 150, 25};
BooleanDifference(103) = { Surface{101}; Delete; }{ Surface{102}; Delete; };
coil[] = Extrude {0, 0, 100} { Surface{103}; };

Box(10) = {-700, -700, -750, 1700, 1700, 1600};
BooleanFragments{ Volume{10}; Delete; }{ Volume{3, coil[1]}; Delete; }
air[] = Volume{:};
air[] -= {3, coil[1]};
Physical Volume("plate") = {3};
Physical Volume("coil") = {coil[1]};
Physical Volume("air") = {air[]};

// The cells grow with the distance from a box around the plate and the coil, and are smaller along the measured line.
Field[1] = MathEval;
Field[1].F = Sprintf("%g * (1 + Sqrt(Max(Abs(x - 147) - 147, 0)^2 + Max(Abs(y - 147) - 147, 0)^2 + Max(Abs(z - 75) - 75, 0)^2) / 35)", size);
Field[2] = MathEval;
Field[2].F = Sprintf("%g * (0.6 + Sqrt(Max(Abs(x - 147) - 147, 0)^2 + (y - 72)^2 + (z - 34)^2) / 70)", size);
Field[3] = Min;
Field[3].FieldsList = {1, 2};
Background Field = 3;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
