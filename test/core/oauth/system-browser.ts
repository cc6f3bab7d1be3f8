// Signs in through the system browser at the preset given, and prints who that was or why it failed.
import { RestOAuth } from 'posthorn';

const oauth = new RestOAuth({ preset: JSON.parse(process.argv[2]), clientId: 'app', autoRefresh: true });
console.log(
  await oauth.login().then(
    ({ claims }) => claims?.email,
    ({ code }) => code,
  ),
);
