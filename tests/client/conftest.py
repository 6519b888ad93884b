from tests.client.sites import nginx, no_proxy, site

__all__ = ["nginx", "no_proxy", "site"]
