"""The alternating method of Deng, Liu, Wang, Wei and Zhu, arXiv:2011.14228."""
