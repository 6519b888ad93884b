from tests.store.redis_servers import redis_cluster_port, redis_port

__all__ = ["redis_cluster_port", "redis_port"]
