"""The sections of the page. Each is a function from the result to a `Section`, or to None if it has nothing to show."""
