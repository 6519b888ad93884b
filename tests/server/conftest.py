from tests.client.sites import nginx, no_proxy

__all__ = ["nginx", "no_proxy"]
