/* The two protocols between a service and systemd: inherited sockets, as in sd_listen_fds(3), and
 * notices of its state, as in sd_notify(3). Both do nothing when systemd is not there. */
#pragma once

enum { SYSTEMD_FIRST_FD = 3 };

/* Returns how many descriptors were passed to this process, from SYSTEMD_FIRST_FD on, or -EINVAL.
 */
int systemd_socket_count(void);

/* Makes the sockets that were passed to `parent` count as this process's, after a fork. */
int systemd_adopt_sockets(int parent);

/* Sends a state such as "READY=1". */
int systemd_notify(const char *state);
