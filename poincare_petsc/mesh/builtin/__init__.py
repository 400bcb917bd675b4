"""From a name such as "cube:8" to each rank's share of that mesh. Start with `meshes.py`."""
