"""Elements of any order on quadrilaterals, hexahedra and prisms, and on the simplices among them.

Start with `element.py`. Each cell is the image of a product of simplices, from `shapes.py`. `products.py` spans the
spaces there, `basis.py` chooses bases that fit between cells, and `cells.py` ties them to the entities of a mesh.
"""
