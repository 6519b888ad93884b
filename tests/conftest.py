from hypothesis import settings

from tests.store.redis_servers import redis_cluster_port, redis_port

__all__ = ["redis_cluster_port", "redis_port"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
