// A pillbox cavity, 100 in radius and 150 long. Lengths are in millimetres.
//     gmsh -3 -order 2 cavity.geo
SetFactory("OpenCASCADE");
DefineConstant[ size = 45 ];  // of the cells

Cylinder(1) = {0, 0, 0, 0, 0, 150, 100};
Physical Volume("vacuum") = {1};
Mesh.MeshSizeMin = size;
Mesh.MeshSizeMax = size;
