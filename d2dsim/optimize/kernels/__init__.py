"""The compiled inner loops of the optimisers. Not public.

Kernels allocate nothing and never reorder arithmetic, so a result is the same bit for bit whether
the code was just compiled or came from the cache. Signal design works in units in which the noise
and the power budget are both 1.
"""
