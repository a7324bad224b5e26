#include "daemon/work/job.h"

#include <stdarg.h>

#include "base/io.h"

void job_fail(job *j, sigsift_cause cause, const char *format, ...)
{
    char reason[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(reason, sizeof reason, format, arguments);
    va_end(arguments);
    j->verdict = SIGSIFT_ERROR;
    j->cause = cause;
    json_decref(j->finding);
    j->finding = error_finding(reason);
}

void job_excuse(job *j)
{
    j->verdict = SIGSIFT_CLEAN;
    j->cause = SIGSIFT_CAUSE_NONE;
    json_decref(j->finding);
    j->finding = NULL;
}

const char *job_signature(const job *j, size_t index)
{
    const json_t *hit = json_array_get(json_object_get(j->finding, "hits"), index);
    return hit ? get_text(hit, "signature") : NULL;
}

void job_release(job *j)
{
    close_fd(&j->fd);
    free(j->path);
    json_decref(j->finding);
    j->path = NULL;
    j->finding = NULL;
}
