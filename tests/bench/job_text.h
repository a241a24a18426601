/* Job files written in a test's own text. */
#pragma once

#include "base/error.h"
#include "bench/job/job_file.h"
#include "tests/support/test.h"

#define TEST_DEVICE_BYTES (UINT64_C(1) << 30)

/* Takes over `reader`. `file` starts as {0}, or with overrides. */
static inline int read_jobs_from(struct job_file *file, struct text_reader *reader)
{
    int rc = job_file_read(file, reader);

    text_close(reader);
    return rc < 0 ? rc : job_file_resolve(file, TEST_DEVICE_BYTES);
}

static inline int read_jobs(struct job_file *file, const char *text)
{
    struct text_reader *reader = NULL;

    assert_int_equal(text_open_memory("t.fio", text, strlen(text), &reader), 0);
    return read_jobs_from(file, reader);
}

/* The caller frees the file. */
static inline struct job_file jobs_of(const char *text)
{
    struct job_file file = {0};

    if (read_jobs(&file, text) < 0)
        fail_msg("%s", error_message());
    return file;
}
