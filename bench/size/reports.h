/* The three forms of an answer. */
#pragma once

#include "bench/report/html.h"
#include "bench/size/study.h"

void size_print_text(const struct size_question *question, const struct size_answer *answer,
                     FILE *out);
void size_print_json(const struct size_question *question, const struct size_answer *answer,
                     FILE *out);
void size_fill_page(const struct size_question *question, const struct size_answer *answer,
                    struct html_page *page);
