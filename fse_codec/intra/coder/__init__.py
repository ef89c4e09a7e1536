"""An intra coder for experiments: a quadtree, HEVC's transforms, and a real bitstream."""
