"""The paper's models: ADMM, F-TNN, the methods it is compared with, and `rpca`."""
