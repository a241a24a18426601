/* Warns the operator before etcd's database is full. By default etcd keeps every old value, so the
 * members' loads would fill it within days, and it would then refuse all writes. */
#pragma once

#include "edge/cluster/etcd/gateway.h"

/* It starts as zeroes. */
struct space_check {
    struct etcd_call call;
    uint64_t due_ns;
};

void space_check_step(struct space_check *check, struct gateway *gateway, bool is_oldest);
