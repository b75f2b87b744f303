"""A live diagram, in the browser or in Jupyter. A `Session` holds all the state, and the page shows it."""
