// The regular network of B. Flemisch et al., "Benchmarks for single-phase flow in fractured porous media",
// Advances in Water Resources 111 (2018): three crosses in the unit square, each within a quarter of the last.
//     gmsh -2 fracture_network.geo
SetFactory("OpenCASCADE");
DefineConstant[ size = 0.02 ];  // of the cells

Rectangle(1) = {0, 0, 0, 1, 1};
lows[] = {0, 0.5, 0.5};
highs[] = {1, 1, 0.75};
arms[] = {};
For i In {0:2}
  middle = (lows[i] + highs[i]) / 2;
  p = newp;
  Point(p) = {lows[i], middle, 0};
  Point(p + 1) = {highs[i], middle, 0};
  Point(p + 2) = {middle, lows[i], 0};
  Point(p + 3) = {middle, highs[i], 0};
  c = newc;
  Line(c) = {p, p + 1};
  Line(c + 1) = {p + 2, p + 3};
  arms[] += {c, c + 1};
EndFor
BooleanFragments{ Surface{1}; Delete; }{ Curve{arms[]}; Delete; }

gap = 1e-4;
network[] = Curve{:};
network[] -= Abs(CombinedBoundary{ Surface{:}; });
Physical Surface("rock") = Surface{:};
Physical Curve("network") = network[];
Physical Curve("left") = Curve In BoundingBox{-gap, -gap, -gap, gap, 1 + gap, gap};
Physical Curve("right") = Curve In BoundingBox{1 - gap, -gap, -gap, 1 + gap, 1 + gap, gap};
Mesh.MeshSizeMin = size;
Mesh.MeshSizeMax = size;
