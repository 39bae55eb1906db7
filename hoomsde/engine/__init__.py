"""Runs planned jobs: batches of trajectories, a leg at a time, on threads or a Dask cluster."""
