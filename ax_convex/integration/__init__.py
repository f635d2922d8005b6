"""The route into Ax: trials to observations, the node and its model, stopping, the loop."""
