"""What Ax calls: the node, the adapter, the model, stopping and storage."""
