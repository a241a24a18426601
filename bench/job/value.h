/* The values of job keys that have a grammar of their own. A parser may cut `text` into pieces. It
 * returns 0, or -EINVAL with the cause; its caller adds the file and line. */
#pragma once

#include "bench/job/job.h"

/* rw=randread, rw=write:4k */
int job_parse_pattern(struct job *job, char *text);

/* The name of the job's `rw` mode. */
const char *job_pattern_name(const struct job *job);

/* bs=4k, bsrange=1k-16k, bssplit=4k/90:64k/10; each may differ by direction, as in bs=4k,64k */
int job_parse_sizes(struct job *job, char *text, enum size_form form);

/* rate=1m,500k: a number for each direction. An empty one leaves its direction as it is. */
int job_parse_by_direction(const struct job *job, char *text, uint64_t max,
                           uint64_t numbers[DIRECTIONS]);

/* random_distribution=zipf:1.2, random_distribution=zoned:80/20:20/80 */
int job_parse_skew(struct job *job, char *text);

/* ttl=1h, ttl=60s/39:5m/24:1h/37 */
int job_parse_ttl(struct job *job, char *text);

/* filesize=8k-100k, startdelay=1:5, or a single value. The ends may come in either order. */
int job_parse_range(const struct job *job, char *text, bool is_time, struct job_range *range);

/* steadystate=iops_slope:0.1%, steadystate=bw:4m */
int job_parse_steadystate(struct job *job, char *text);

/* percentile_list=50:99.9 */
int job_parse_percentiles(struct job *job, char *text);
