/* Variables in the value of a job key: ${NAME} from the environment, where one that is not set is
 * empty, and fio's $pagesize, $mb_memory and $ncpus. */
#pragma once

#include <stddef.h>

/* Arithmetic on one of fio's keywords, as in 8*$ncpus, comes out in parentheses.
 * -EINVAL: a ${ that is not closed, or a result that does not fit. */
int variables_expand(const char *text, char *result, size_t capacity);
