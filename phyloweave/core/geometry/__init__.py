"""How near NJ comes to the least balanced length, after Eickmeyer et al. (2008)."""
