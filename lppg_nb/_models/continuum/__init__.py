"""A continuum of weak lines and coloured noise, modelled by its spectrum at a few decays."""
