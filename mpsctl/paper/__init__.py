"""The paper's protocol, the demo and the reproduction."""
