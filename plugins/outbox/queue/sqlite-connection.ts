export { SQLITE_IN_MEMORY as IN_MEMORY, SqliteConnection, type SqliteStatements as Sql } from '../../../core/index.js';
