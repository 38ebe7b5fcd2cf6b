/* requester - sets, reads and clears its own class through libtier, on both sides of a fork. */
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <tier.h>
#include <unistd.h>

static bool round_trips(struct tier_client *client, const char *class)
{
	const char *const limits[] = { "fast-max=1G", NULL }, *const bad_limits[] = {
		"fast-max=lots", NULL
	};
	char self[32], found[64];

	snprintf(self, sizeof(self), "pid=%d", getpid());
	for (int i = 0; i < 20; i++) {
		if (tier_set_qos(client, self, class, bad_limits) != TIER_INVALID_ARGUMENT ||
		    tier_set_qos(client, self, class, limits) ||
		    tier_get_qos(client, self, found, sizeof(found)) || strcmp(found, class) ||
		    tier_clear_qos(client, self) ||
		    tier_get_qos(client, self, found, sizeof(found)) != TIER_NOT_FOUND) {
			fprintf(stderr, "requester: %s\n", tier_error(client));
			return false;
		}
	}
	return true;
}

int main(void)
{
	struct tier_client *client = tier_open(NULL);
	int status = 1;

	if (!round_trips(client, "standard"))
		return 1;
	if (!fork())
		_exit(!round_trips(client, "background"));

	bool good = round_trips(client, "standard");

	wait(&status);
	tier_close(client);
	return !good || status;
}
