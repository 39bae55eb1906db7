"""The time loop, and the steppers that advance an ensemble with it."""
