/* Whom the server trusts over TLS. An origin is verified with its site's origin_ca, or else with
 * the system's authorities. Peers verify each other with cluster_ca alone, over TLS 1.3, whatever
 * names their certificates have. */
#pragma once

#include "edge/config/settings.h"

/* Sets `origin_tls` in each site that has an https origin, and the two peer contexts if there is a
 * cluster_ca. It also checks the files for etcd. The settings own the contexts. The message of an
 * error names the file. */
int trust_load(struct settings *settings);
