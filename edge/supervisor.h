/* Lets `systemctl restart` overlap the old server's drain with the new server's start.
 *
 * systemd starts the new server only when the old main process has exited. So with background_drain
 * the server runs in a child. The main process only passes signals on, and exits as soon as the
 * child has released the cache. KillMode=process then leaves the child to finish its responses. */
#pragma once

/* Forks, before any thread has started. It returns only in the child, with a descriptor for
 * supervisor_dismiss, or after a failure. `signal_fd` is from process_prepare. */
int supervisor_start(int signal_fd);

/* Has the main process exit with status 0, and closes `fd`. Until then the main process exits with
 * the child's status, and the child dies with it. */
void supervisor_dismiss(int fd);
