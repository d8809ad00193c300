"""What a run is to do: its settings, its passes of chains, and its circuits."""
