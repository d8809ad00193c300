"""From the results of a run's chains to one result for each coupler, each qubit and the whole."""
