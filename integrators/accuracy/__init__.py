"""How wrong a step is: predicted from the linearised equations, or measured against sdeint."""
