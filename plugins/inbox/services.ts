import type { PluginHost, ProviderAccess } from '../../core/plugin-entry.js';
import type { Records } from './records.js';
import type { Settings } from './settings.js';

/** What the parts of one inbox share. */
export interface Services {
  host: PluginHost;
  providers: ProviderAccess;
  records: Records;
  settings: Settings;
}
