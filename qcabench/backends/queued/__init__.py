"""Running a plan as jobs of any queued service, with a ledger of every request."""
