"""The optimisers: the paper's method, step by step, and the direct solve that checks it."""
