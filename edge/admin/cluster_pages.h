/* The cluster's part of each admin page. Ids and etcd's errors come from the network, and are
 * escaped. */
#pragma once

#include "edge/cluster/report.h"
#include "edge/net/buffer.h"

/* The whole of /cluster. */
void cluster_write_json(const struct cluster_report *report, struct buffer *page);

void cluster_write_metrics(const struct cluster_report *report, struct buffer *page);
void cluster_write_status(const struct cluster_report *report, struct buffer *page);

/* Whether a balancer should send its requests elsewhere, because the node has just started and is
 * about to join. A balancer whose nodes are all down fails every request, so this is never true for
 * long, nor once etcd has failed: either could strike all nodes at once. */
enum { JOIN_WAIT_MS = 10000 };
bool cluster_is_about_to_join(const struct cluster_report *report, uint64_t up_ms);
