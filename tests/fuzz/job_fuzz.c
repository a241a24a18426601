#include "base/error.h"
#include "bench/job/job_file.h"
#include "bench/load/generator.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/require.h"

enum { MOST_JOBS = 4, MOST_OPERATIONS = 64 };

/* Whatever the parser accepts, the generator must be able to run. */
static void generate(const struct job *job)
{
    struct generator generator;
    struct operation operation;

    generator_init(&generator, (struct thread_config){.job = job, .clone = job->clones - 1});
    generator_limit(&generator);
    for (int i = 0; i < MOST_OPERATIONS &&
                    generator_next(&generator, generator_direction(&generator), &operation);
         i++) {
        require(job_uses(job, operation.direction));
        require(operation.value_bytes >= 1 && operation.value_bytes <= job_max_block_bytes(job));
        require(operation.object >> 62 == 0);
        require(operation.offset < job_end_bytes(job) || operation.offset == GENERATOR_NO_OFFSET);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct text_reader *text = NULL;
    struct job_file file = {0};

    /* What an include finds depends on the machine, and no longer on the input alone. */
    if (memmem(data, size, "include", strlen("include")))
        return 0;

    error_set("no message");
    int rc = text_open_memory("input", data, size, &text);
    if (rc == 0)
        rc = job_file_read(&file, text);
    if (rc == 0)
        rc = job_file_resolve(&file, 1 << 30);

    require(rc == 0 || strncmp(error_message(), "input:", 6) == 0);
    for (size_t i = 0; rc == 0 && i < file.job_count && i < MOST_JOBS; i++) {
        if (!file.jobs[i].trace)
            generate(&file.jobs[i]);
    }
    job_file_free(&file);
    text_close(text);
    return 0;
}

void fuzz_seeds(void (*add)(const void *data, size_t size))
{
    static const char *const texts[] = {
        "[global]\nsize=1g\nmemory=8M\n[a]\nrw=randrw:8\nrwmixread=70 ; c\nbs=1k,(2*$pagesize)\n",
        "Title\r\n[a]\r\nsize=9%\r\nrw=randtrimwrite\r\nbssplit=4k/50:1k/:32k/"
        ",2k\r\nverify=md5\r\n",
        "[a]\nsize=0x9000\nrw=randread\nrandom_distribution=zipf:1.2:0.25\nttl=60s/39:1.5h/:0/\n",
        "[a]\nfilesize=9m\nrw=randwrite\nrandom_distribution=zoned:60/10:30/:10/\nbsrange=1-4k\n",
        "[a]\nsize=1m\nrw=randread\nrandom_distribution=pareto:0.9\none_hit_wonders=9\n[b]\ntrace="
        "t",
        "[a]\nsize=1m\nrw=read:-8k\noffset=5%\nnumjobs=3\nrate=1m,,2\nloops=2${NONE}\ndirect=1\n",
    };

    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        add(texts[i], strlen(texts[i]));
}
