/* user - a program that knows nothing of the project but its installed headers and libraries. */
#include <stdio.h>
#include <string.h>
#include <tier.h>
#include <tierobj.h>
#include <unistd.h>

int main(void)
{
	static tobj_guide guide;
	struct tier_client *client = tier_open(NULL);
	char self[32];

	snprintf(self, sizeof(self), "pid=%d", getpid());
	tobj_enter();

	char *class_name = tobj_alloc(&guide, 64);

	if (!class_name || tier_set_qos(client, self, "background", NULL) ||
	    tier_get_qos(client, self, class_name, 64))
		return 1;
	puts(tobj_get(&guide));
	tobj_leave();
	tier_close(client);
	return 0;
}
