"""One burst on the residual: estimating its channel, demodulating and cancelling it."""
