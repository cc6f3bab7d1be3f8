// tsyringe throws on import without this polyfill, although we use no decorators.
import 'reflect-metadata/lite';
import {
  type ClassProvider,
  type DependencyContainer,
  type RegistrationOptions,
  container as rootContainer,
} from 'tsyringe';

/** The name of a service in a {@link Container}, with the service's type. At run time it is a plain string. */
export type Token<Service> = string & {
  /** Carries the type, and is never set. */
  readonly service?: (service: Service) => Service;
};

/** A token, a class or a symbol. */
export type ServiceKey<Service> = Token<Service> | ClassProvider<Service>['useClass'] | symbol;

/** How a container gets a service. A factory runs at every `resolve`, so give a value if one must be shared. */
export type ServiceProvider<Service> =
  | {
      /** The service itself. */
      useValue: Service;
    }
  | {
      /** Makes the service. */
      useFactory: (container: Container) => Service;
    }
  | ClassProvider<Service>
  | {
      /** Another key, whose service this one stands for. */
      useToken: ServiceKey<Service>;
    };

/** A tsyringe container, whose `register` and `resolve` go by the type of a {@link Token}. */
export interface Container extends Omit<DependencyContainer, 'register' | 'resolve' | 'createChildContainer'> {
  /** Adds a service, or replaces the one that this container or a parent has under that key. */
  register<Service>(
    key: ServiceKey<Service>,
    provider: ServiceProvider<NoInfer<Service>>,
    options?: RegistrationOptions,
  ): unknown;
  /** Returns the service, and throws if neither this container nor a parent has it. */
  resolve<Service>(key: ServiceKey<Service>): Service;
  /** Returns a container that sees this one's services, and whose own do not affect this one. */
  createChildContainer(): Container;
}

/**
 * tsyringe's root container. Importing it from here needs no polyfill, and is sure to give the copy that Posthorn uses.
 *
 * @example
 * ```ts
 * const own = container.createChildContainer();
 * own.register(tokens.logger, { useValue: console });
 * const horn = createPosthorn({ plugins: [], container: own });
 * ```
 */
export const container: Container = rootContainer;

/** Makes the token of a plugin's own service. Start the name with the plugin's id, as in `audit.sink`. */
export const defineToken = <Service>(name: string): Token<Service> => name;

/** Registers a service that is made when it is first resolved, and only once. */
export function registerOnce<Service>(target: Container, key: ServiceKey<Service>, make: () => NoInfer<Service>): void {
  let made: { service: Service } | undefined;
  target.register(key, {
    useFactory() {
      made ??= { service: make() };
      return made.service;
    },
  });
}
