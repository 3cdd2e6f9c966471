from mtrl_solvers.cma_es import CmaEs


class MtCma(CmaEs):
    """Draft."""

    name = "mt-cma"
