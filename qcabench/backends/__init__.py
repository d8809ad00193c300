"""What executes a plan. `backend.py` is the interface, and `registry.py` lists the backends."""
