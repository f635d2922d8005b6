"""The paper's policies."""
