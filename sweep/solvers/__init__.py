"""Time steppers for  i eps u_t + (eps²/2) u_xx + |u|² u = 0,  and the runs built on them."""
