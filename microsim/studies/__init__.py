"""Studies: declaring, finding, planning and running them."""
