export { HttpApi } from './api.js';

export { WebServer } from './web-server.js';
