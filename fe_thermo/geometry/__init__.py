"""Reference meshes, their map to the real wall, and the faces and sensor paths on them."""
