"""Default runs of random equations of one's own, held against quadrature or a Fokker–Planck solve."""
