"""The statistics. Each summarises a block and finishes a cube; none computes a variance."""
