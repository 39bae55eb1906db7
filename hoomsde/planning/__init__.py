"""From a setup to a job: chooses what the user left out, and refuses or warns of what would mislead."""
