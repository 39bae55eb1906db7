"""What is made of a result: comparisons with theory, fits, growth rates and the statistics of shots."""
