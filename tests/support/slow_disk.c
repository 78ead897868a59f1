/* Preloaded into the daemon, this makes a slow disk of the folder $SLOW_FOLDER.
 * Each read and write there takes $SLOW_MICROS longer, and none returns while the file
 * $SLOW_STALL exists. Listing the folder makes the file $SLOW_LISTED. */
#define _GNU_SOURCE
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int is_slow(const char *path) {
    const char *folder = getenv("SLOW_FOLDER");
    return strncmp(path, folder, strlen(folder)) == 0;
}

static void delay(int fd) {
    char link[64], path[512] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    if (readlink(link, path, sizeof path - 1) < 0 || !is_slow(path))
        return;
    usleep(atoi(getenv("SLOW_MICROS")));
    while (access(getenv("SLOW_STALL"), F_OK) == 0)
        usleep(10000);
}

ssize_t write(int fd, const void *bytes, size_t count) {
    delay(fd);
    return syscall(SYS_write, fd, bytes, count);
}

ssize_t pread64(int fd, void *bytes, size_t count, off64_t offset) {
    delay(fd);
    return syscall(SYS_pread64, fd, bytes, count, offset);
}

DIR *opendir(const char *path) {
    if (is_slow(path))
        close(creat(getenv("SLOW_LISTED"), 0600));
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return fd < 0 ? NULL : fdopendir(fd);
}
