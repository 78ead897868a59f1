/* A PTY ignores BREAK. Preloaded into the daemon, this appends + or - to
 * $BREAK_SPY/NUMBER each time that a BREAK begins or ends on that PTY. */
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

static void note(int tty, const char *sign) {
    struct stat status;
    char path[4096];
    if (fstat(tty, &status) != 0)
        return;
    snprintf(path, sizeof path, "%s/%u", getenv("BREAK_SPY"), minor(status.st_rdev));
    int file = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    if (file < 0 || write(file, sign, 1) != 1)
        abort();
    close(file);
}

int ioctl(int fd, unsigned long request, ...) {
    va_list arguments;
    va_start(arguments, request);
    int result = syscall(SYS_ioctl, fd, request, va_arg(arguments, void *));
    va_end(arguments);
    if (result == 0 && (request == TIOCSBRK || request == TIOCCBRK))
        note(fd, request == TIOCSBRK ? "+" : "-");
    return result;
}
